"""How large each fault may be, alone or with the others."""

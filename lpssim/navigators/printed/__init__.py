"""The paper's methods, as it prints them: dead reckoning from one flight's fixes at a time."""

"""What the filter estimates: each class here is a state block, or holds those of one subject."""

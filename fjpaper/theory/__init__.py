"""What the model implies: exact moments, error bounds, and enumeration for tiny cases."""

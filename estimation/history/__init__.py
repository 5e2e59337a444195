"""What vehicle logs say about a battery: how it was used, its resistance and its capacity."""

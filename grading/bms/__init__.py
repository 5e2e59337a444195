"""What a pack's own battery management system says over CAN, decoded from logs or live frames. No Django here."""

"""How plans fare when waste, speed and energy vary."""

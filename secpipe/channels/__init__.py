"""What the simulator draws fading from."""

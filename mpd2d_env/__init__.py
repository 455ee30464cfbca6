"""The MPD2D model and its Gymnasium environments."""

"""Downloads what raw/ lacks from PJM's two services. It knows nothing of margin."""

"""Models as Gymnasium environments, and the catalogue of registered problems."""

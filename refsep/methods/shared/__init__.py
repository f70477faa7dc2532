"""What two families of methods both do with a mark or a tile."""

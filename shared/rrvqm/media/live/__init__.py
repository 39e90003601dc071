"""Playing a pipe or a network stream in real time, as a viewer would see it."""

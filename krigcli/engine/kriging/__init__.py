"""The kriging system and its exact, local and Vecchia solvers."""

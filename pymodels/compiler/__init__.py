"""From a model's declaration to the tapes that the engine runs."""

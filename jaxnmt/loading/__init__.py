"""From settings to models that are ready to run, with all that turns text into their ids."""

"""Point-spread functions: models, the text that names one, and the clean-up of measured ones."""

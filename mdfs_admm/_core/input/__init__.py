"""From users' arguments to the nouns of `_model`. All validation is here."""

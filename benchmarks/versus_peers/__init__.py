"""jaxnmt beside Bergamot and CTranslate2."""

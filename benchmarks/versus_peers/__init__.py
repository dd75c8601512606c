"""jaxnmt beside Bergamot, CTranslate2 and its own first release."""

"""The recurrent models of Marian, Amun and Nematus."""

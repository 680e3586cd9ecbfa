"""Systems of fields: their statement, their noise, and the stages of any scheme for them."""

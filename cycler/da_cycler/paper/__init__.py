"""The results of Chew, Benacchio, Hastermann and Klein (2022), computed again."""

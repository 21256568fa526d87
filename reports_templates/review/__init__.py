"""The page that `rssm review` serves. It shows figures and computes none."""

"""The page that `rssm review` serves. Its estimates come from `rssm_model`."""

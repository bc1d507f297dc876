"""Regions of whole people in which infection can die out, after Bittihn et al. 2020."""

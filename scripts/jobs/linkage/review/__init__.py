"""`--review`: one offline page on which a person checks a linkage."""

from slsi.scripts.jobs.linkage.review.page import write_review

__all__ = ["write_review"]

"""Admin pages for this app's reference records."""

from grading.admin import cell_models, evidence, maps, packs, policies, records, screening, usage

__all__ = ["cell_models", "evidence", "maps", "packs", "policies", "records", "screening", "usage"]

"""Causal decomposition by the parametric g-formula (Sudharsanan and Bijlsma)."""

from svygap.decompose.causal.analysis import decompose_causal
from svygap.decompose.causal.equations import Model
from svygap.decompose.causal.years import person_years

__all__ = ["Model", "decompose_causal", "person_years"]

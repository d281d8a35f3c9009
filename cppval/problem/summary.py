"""How a problem, solution or policy shows itself: as labelled lines, in a terminal or in Jupyter."""

from __future__ import annotations

from collections.abc import Mapping
from html import escape


def facts_text(title: str, facts: Mapping[str, str]) -> str:
    return "\n".join([title, *(f"  {label}: {text}" for label, text in facts.items())])


def facts_html(title: str, facts: Mapping[str, str]) -> str:
    """A two-column table for Jupyter, in which names are neither markup nor mathematics."""
    cell = 'style="text-align: left"'
    rows = "".join(f"<tr><th {cell}>{escape(k)}</th><td {cell}>{escape(v)}</td></tr>" for k, v in facts.items())
    return f'<table class="tex2jax_ignore mathjax_ignore"><tr><th colspan="2" {cell}>{title}</th></tr>{rows}</table>'

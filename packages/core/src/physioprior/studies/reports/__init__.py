"""From stored predictions to verdicts, sections, figures and the page."""

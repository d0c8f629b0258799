"""Methods for rows that fall into groups: MANOVA, classification and aids to clustering."""

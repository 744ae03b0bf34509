"""Result tables, their audit, settlement, pictures and report."""

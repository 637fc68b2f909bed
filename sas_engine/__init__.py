"""SAS: encrypted memory cards that open only to approved applications."""

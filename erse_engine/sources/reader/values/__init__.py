"""The reader's last stage: from dated numbers to decimal returns in consecutive months."""

"""The stored mandates: their editions and months, their real holdings, and their orders."""

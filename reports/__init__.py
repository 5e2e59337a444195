"""Certificates, their verification, labels and exports."""

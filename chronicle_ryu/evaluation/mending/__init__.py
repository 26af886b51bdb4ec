"""How quickly the controller mends harm, and what it costs to look for it.

outages       how much traffic each kind of harm loses
audit_cost    the processor time that the audit of the tables takes
"""

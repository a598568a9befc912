"""`twipr faults`: live runs that are each struck by one fault, and watched from outside."""

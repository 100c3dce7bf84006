"""The maths of one loop: models, tuning rules, the criterion and margins."""

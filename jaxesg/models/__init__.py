"""One file a model: parameters, dynamics under both measures, closed forms and steppers."""

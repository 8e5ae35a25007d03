"""Reading and writing files, for every kind of sensor."""

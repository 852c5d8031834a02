"""`physioprior compare`: one table from one or more result folders."""

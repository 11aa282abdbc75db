"""A drift tube digitised by a Rigol oscilloscope."""

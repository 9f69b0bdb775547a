"""Certified beamforming and cache placement for layered video through untrusted small cells."""

"""Every command and every public function, listed by how far each is from its yardstick."""

package host

// ForgetRecent makes the next packet take the general way in.
func (h *Host) ForgetRecent() { h.recent = nil }

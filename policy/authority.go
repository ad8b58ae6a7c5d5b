package policy

// An Actor is whoever makes a change. The zero Actor may change nothing.
type Actor struct {
	// Operator is set for whoever runs Gatepost itself, who is above levels and holds everything.
	Operator bool
	// File is set when the change comes from a policy file.
	File bool
}

func (a Actor) topLevelFile() bool { return a.File && a.Operator }

func (r *review) checkAuthority() {
	for _, c := range r.changes {
		r.checkSystemRole(c)
		if !r.actor.Operator {
			r.report(c.Ref, Refuse(InsufficientPermissions, "only the operator changes the policy"))
		}
	}
}

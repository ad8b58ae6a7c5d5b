package plan

import (
	"time"

	"github.com/gatepost-authz/gatepost/policy"
	"github.com/gatepost-authz/gatepost/policy/policyfile"
)

// A Proposal is a plan, and what stands in the way of carrying it out.
type Proposal struct {
	*Plan
	// Tests are the results of the file's tests on the planned policy.
	Tests    []policyfile.Result `json:"tests,omitempty"`
	Warnings []policyfile.Note   `json:"warnings,omitempty"`
	// Refusal says why the caller could not make the change.
	Refusal string `json:"refusal,omitempty"`
	// Applied is the new revision, once the change has been made.
	Applied int64 `json:"applied,omitempty"`
}

// ForFile plans applying a file, as the operator would. Errors in the file come back as [policyfile.Notes].
func ForFile(before *policy.Snapshot, f *policyfile.File, now time.Time, o Options) (*Proposal, error) {
	d := before.Draft(f.Tenant(), now)
	f.Apply(d)
	after, changes, err := d.Commit(policy.Actor{Operator: true, File: true})
	if err = f.Locate(err); err != nil {
		return nil, err
	}
	only := ""
	if o.OneTenant {
		only = f.Tenant()
	}
	return &Proposal{Plan: Make(before, after, f.Tenant(), changes, now, o), Tests: f.TestWithin(after, now, only), Warnings: append(f.Warnings(), f.Unlisted(before)...)}, nil
}

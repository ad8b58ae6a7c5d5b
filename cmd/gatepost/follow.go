package main

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"sync"
	"time"

	"github.com/gatepost-authz/gatepost/policy/policyfile"
	"github.com/gatepost-authz/gatepost/policy/store"
)

// keepPolicy loads the policy, then follows the database and the policy files until the context ends.
func (s *server) keepPolicy(ctx context.Context, loaded func()) error {
	f, db, state := s.flags, s.store, s.state
	files := &store.Files{Store: db, Paths: f.policies, Warn: func(n policyfile.Note) { slog.Warn(n.String()) }}
	load := func() error {
		err := db.Load(ctx)
		if err == nil && s.api != nil {
			err = s.api.Prepare(ctx)
		}
		if err == nil && f.policies != nil {
			_, err = files.Apply(ctx)
		}
		return err
	}
	report := outageReporter()
	for err := load(); err != nil; err = load() {
		if ctx.Err() != nil {
			return nil
		}
		if !errors.Is(err, store.ErrUnavailable) {
			return err
		}
		report(err)
		select {
		case <-ctx.Done():
		case <-time.After(f.pollInterval):
		}
	}
	report(nil)
	state.loaded.Store(true)
	loaded()
	slog.Info("policy loaded", "revision", db.Snapshot().Revision(), "routes", len(db.Snapshot().Routes()))

	var running sync.WaitGroup
	running.Go(func() { db.Follow(ctx, f.pollInterval, report) })
	if s.api != nil {
		running.Go(func() { warnIfLockedOut(ctx, s.api) })
		running.Go(func() { keepPruning(ctx, db, time.Duration(f.auditRetention)) })
	}
	if f.policies != nil {
		running.Go(func() {
			files.Watch(ctx, 250*time.Millisecond, func(changed bool, err error) {
				state.fileRefused.Store(err != nil)
				if err != nil {
					for line := range strings.Lines(err.Error()) {
						slog.Error("policy file refused; the policy stays as it was", "error", strings.TrimSpace(line))
					}
				} else if changed {
					slog.Info("policy file applied", "revision", db.Snapshot().Revision())
				}
			})
		})
	}
	running.Wait()
	return nil
}

func keepPruning(ctx context.Context, db *store.Store, retention time.Duration) {
	for ctx.Err() == nil {
		if err := db.Prune(ctx, retention); err != nil && ctx.Err() == nil {
			slog.Error("cannot prune the database; trying again in an hour", "error", err)
		}
		select {
		case <-ctx.Done():
		case <-time.After(time.Hour):
		}
	}
}

// outageReporter logs when the database fails, each minute that it stays so, and when it is back.
func outageReporter() func(error) {
	var reported time.Time
	return func(err error) {
		switch {
		case err != nil && time.Since(reported) > time.Minute:
			reported = time.Now()
			slog.Error("cannot read the policy; deciding by the last one, if any, and retrying", "error", err)
		case err == nil && !reported.IsZero():
			reported = time.Time{}
			slog.Info("the database is back")
		}
	}
}

package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync/atomic"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/status"

	"github.com/gatepost-authz/gatepost/authz/extauthz"
	"github.com/gatepost-authz/gatepost/authz/token"
	"github.com/gatepost-authz/gatepost/policy"
	"github.com/gatepost-authz/gatepost/policy/store"
)

// readiness knows whether this process should be sent checks.
type readiness struct {
	store  *store.Store
	tokens *token.Verifier
	// loaded is set once the policy files are in: until then the stored policy may be out of date.
	loaded      atomic.Bool
	fileRefused atomic.Bool
	// leaving is set at a signal to stop, and stopped once the listeners are closing.
	leaving, stopped atomic.Bool
	maxStaleness     time.Duration
}

// snapshot returns the policy to decide by, or nil.
func (r *readiness) snapshot() *policy.Snapshot {
	if !r.loaded.Load() || r.maxStaleness > 0 && time.Since(r.store.Confirmed()) > r.maxStaleness {
		return nil
	}
	return r.store.Snapshot()
}

func (r *readiness) check() error {
	switch {
	case r.leaving.Load():
		return errors.New("shutting down")
	case !r.loaded.Load():
		return errors.New("the policy is not loaded")
	case r.snapshot() == nil:
		return errors.New("the policy is older than --max-staleness")
	}
	for issuer, at := range r.tokens.KeyTimes() {
		if at.IsZero() {
			return fmt.Errorf("the keys of %s are not loaded", issuer)
		}
	}
	return nil
}

func (r *readiness) register(mux *http.ServeMux) {
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "ok\n") })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if err := r.check(); err != nil {
			http.Error(w, "not ready: "+err.Error(), http.StatusServiceUnavailable)
			return
		}
		_, _ = io.WriteString(w, "ready\n")
	})
}

// healthService is gRPC's view of readiness.
type healthService struct {
	grpc_health_v1.UnimplementedHealthServer
	*readiness
}

func (h healthService) Check(_ context.Context, r *grpc_health_v1.HealthCheckRequest) (*grpc_health_v1.HealthCheckResponse, error) {
	switch {
	case r.GetService() != "" && r.GetService() != extauthz.ServiceName:
		return nil, status.Error(codes.NotFound, "unknown service")
	case h.check() != nil:
		return &grpc_health_v1.HealthCheckResponse{Status: grpc_health_v1.HealthCheckResponse_NOT_SERVING}, nil
	}
	return &grpc_health_v1.HealthCheckResponse{Status: grpc_health_v1.HealthCheckResponse_SERVING}, nil
}

func (h healthService) Watch(r *grpc_health_v1.HealthCheckRequest, stream grpc_health_v1.Health_WatchServer) error {
	for last := grpc_health_v1.HealthCheckResponse_UNKNOWN; !h.stopped.Load(); {
		reply, err := h.Check(stream.Context(), r)
		if err != nil {
			reply = &grpc_health_v1.HealthCheckResponse{Status: grpc_health_v1.HealthCheckResponse_SERVICE_UNKNOWN}
		}
		if reply.GetStatus() != last {
			if err := stream.Send(reply); err != nil {
				return err
			}
			last = reply.GetStatus()
		}
		select {
		case <-stream.Context().Done():
			return nil
		case <-time.After(100 * time.Millisecond):
		}
	}
	return nil
}

package main

import (
	"context"
	"log/slog"
	"net/url"
	"strings"
	"time"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracehttp"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/sdk/resource"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/trace"

	"github.com/gatepost-authz/gatepost/authz"
	"github.com/gatepost-authz/gatepost/policy"
)

// A tracer adds a span to each trace that the proxy is recording, and starts none of its own.
type tracer struct {
	provider *sdktrace.TracerProvider
	spans    trace.Tracer
}

func newTracer(endpoint string) (*tracer, error) {
	if u, err := url.Parse(endpoint); err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return nil, usagef("--otlp-endpoint must be a URL such as http://collector:4318")
	}
	otel.SetErrorHandler(otel.ErrorHandlerFunc(func(err error) { slog.Warn("cannot export spans", "error", err) }))
	ctx := context.Background()
	exporter, err := otlptracehttp.New(ctx, otlptracehttp.WithEndpointURL(strings.TrimSuffix(strings.TrimSuffix(endpoint, "/"), "/v1/traces")+"/v1/traces"))
	if err != nil {
		return nil, err
	}
	service, err := resource.New(ctx, resource.WithAttributes(attribute.String("service.name", "gatepost")), resource.WithFromEnv())
	if err != nil {
		return nil, err
	}
	// The batcher drops spans rather than wait for a slow collector.
	provider := sdktrace.NewTracerProvider(sdktrace.WithBatcher(exporter), sdktrace.WithResource(service), sdktrace.WithSampler(sdktrace.ParentBased(sdktrace.NeverSample())))
	return &tracer{provider, provider.Tracer("gatepost")}, nil
}

func (t *tracer) observe(r *authz.Request, d *policy.Decision, start time.Time) {
	if r.TraceParent == "" {
		return
	}
	parent := propagation.TraceContext{}.Extract(context.Background(), propagation.MapCarrier{"traceparent": r.TraceParent})
	_, span := t.spans.Start(parent, "gatepost.check", trace.WithTimestamp(start), trace.WithSpanKind(trace.SpanKindServer))
	span.SetAttributes(
		attribute.Bool("gatepost.allowed", d.Allowed), attribute.String("gatepost.code", string(d.Code)), attribute.String("gatepost.route", d.Route),
		attribute.String("gatepost.tenant", d.Tenant), attribute.Int64("gatepost.revision", d.Revision),
	)
	span.End()
}

func (t *tracer) close() {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
	defer cancel()
	_ = t.provider.Shutdown(ctx) // spans that cannot be sent by now are lost
}

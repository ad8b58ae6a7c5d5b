package main

import (
	"net/http"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/gatepost-authz/gatepost/internal/linequeue"
	"github.com/gatepost-authz/gatepost/policy"
)

// metrics has no label that a client can choose the value of.
type metrics struct {
	registry *prometheus.Registry
	// decisions are looked up once, since finding a counter by its labels costs more than counting.
	decisions map[outcome]prometheus.Counter
	latency   prometheus.Histogram
}

type outcome struct {
	code    policy.Code
	allowed bool
}

func newMetrics(state *readiness, stdout, stderr *linequeue.Queue) *metrics {
	m := &metrics{registry: prometheus.NewRegistry(), decisions: map[outcome]prometheus.Counter{}}
	decisions := prometheus.NewCounterVec(prometheus.CounterOpts{
		Name: "gatepost_decisions_total", Help: "Decisions. Allowed with a code other than OK means shadow.",
	}, []string{"code", "allowed"})
	for _, code := range policy.DecisionCodes() {
		for _, allowed := range []bool{true, false} {
			if allowed || code != policy.OK {
				m.decisions[outcome{code, allowed}] = decisions.WithLabelValues(string(code), strconv.FormatBool(allowed))
			}
		}
	}
	m.latency = prometheus.NewHistogram(prometheus.HistogramOpts{
		Name: "gatepost_check_duration_seconds", Help: "Time to verify the credential and decide, without transport.",
		Buckets: prometheus.ExponentialBuckets(4e-6, 4, 10),
	})
	m.registry.MustRegister(decisions, m.latency, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))

	counter := func(name, help string, labels prometheus.Labels, value func() uint64) {
		m.registry.MustRegister(prometheus.NewCounterFunc(prometheus.CounterOpts{Name: name, Help: help, ConstLabels: labels}, func() float64 { return float64(value()) }))
	}
	counter("gatepost_token_cache_hits_total", "Tokens found in the cache.", nil, func() uint64 { hits, _ := state.tokens.CacheCounts(); return hits })
	counter("gatepost_token_cache_misses_total", "Tokens that had to be verified.", nil, func() uint64 { _, misses := state.tokens.CacheCounts(); return misses })
	for name, queue := range map[string]*linequeue.Queue{"decision": stdout, "process": stderr} {
		counter("gatepost_log_dropped_lines_total", "Log lines lost to a slow or closed output.", prometheus.Labels{"log": name}, queue.Dropped)
	}

	gauge := func(name, help string, labels prometheus.Labels, value func() float64) {
		m.registry.MustRegister(prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help, ConstLabels: labels}, value))
	}
	started := time.Now()
	age := func(at time.Time) float64 { return min(time.Since(at), time.Since(started)).Seconds() }
	for issuer := range state.tokens.KeyTimes() {
		gauge("gatepost_key_age_seconds", "Time since the issuer's keys were last loaded, or since the start.", prometheus.Labels{"issuer": issuer},
			func() float64 { return age(state.tokens.KeyTimes()[issuer]) })
	}
	gauge("gatepost_policy_age_seconds", "Time since the policy was last seen to be the database's newest, or since the start.", nil,
		func() float64 { return age(state.store.Confirmed()) })
	gauge("gatepost_policy_revision", "The revision that decides checks.", nil, func() float64 {
		if s := state.store.Snapshot(); s != nil {
			return float64(s.Revision())
		}
		return 0
	})
	gauge("gatepost_policy_file_refused", "1 while the last edit of a policy file stands refused.", nil, func() float64 {
		if state.fileRefused.Load() {
			return 1
		}
		return 0
	})
	return m
}

func (m *metrics) observe(d *policy.Decision, start time.Time) {
	if counter := m.decisions[outcome{d.Code, d.Allowed}]; counter != nil {
		counter.Inc()
	}
	m.latency.Observe(time.Since(start).Seconds())
}

func (m *metrics) handler() http.Handler {
	return promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4})
}

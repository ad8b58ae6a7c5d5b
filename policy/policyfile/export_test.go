package policyfile_test

import (
	"encoding/json"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/gatepost-authz/gatepost/internal/document"
	bed "github.com/gatepost-authz/gatepost/internal/testbed"
	"github.com/gatepost-authz/gatepost/policy"
	"github.com/gatepost-authz/gatepost/policy/policyfile"
)

const awkward = `version: 1
permissions: {"1": {label: "a: b # c", sortOrder: -2, keys: ["null", "010", {key: "y", type: "~", implies: ["null"]}]}}
roles: {"true": {description: "one\n two", tokenTtl: 36h, active: false, permissions: ["*"]}, admin: {description: "", permissions: []}, super_admin: {tokenTtl: 0s}}
users:
  "<<": {name: "'\"", roles: [{name: "true", expiresAt: "2040-01-01T00:00:00.5Z"}]}
  "007": {externalId: "1e5", status: pending, metadata: {"<<": [1.50, 12345678901234567890123, null, "no", "2030-01-01", true, {}], "": "<é>"}}
owners: {"a, b": ["007"]}
routes: [{match: "* /", host: "*.x.io", requireAny: ["null", "010"], tenant: any, usersOnly: true, encodedSlashes: true, tokenQuery: "on", shadow: true}]`

func samples() []string {
	texts := []string{awkward}
	for _, path := range append(bed.Must(filepath.Glob(bed.Path("examples/*/policy.yaml"))), "../testdata/rules.yaml", bed.Path("cmd/gatepost/starter.yaml")) {
		texts = append(texts, string(bed.Must(os.ReadFile(path))))
	}
	return texts
}

func TestAnExportIsStableAndChangesNothing(t *testing.T) {
	for _, text := range samples() {
		s := bed.Must(apply(policy.Empty(), text))
		exported := string(bed.Must(policyfile.Export(s, "default", now)))
		if bed.Must(apply(s, exported)) != s {
			t.Errorf("this export changes something:\n%s", exported)
		}
		bed.Equal(t, string(bed.Must(policyfile.Export(bed.Must(apply(policy.Empty(), exported)), "default", now))), exported)
	}
}

func TestSchemaAgreesWithTheParser(t *testing.T) {
	compiler := jsonschema.NewCompiler()
	bed.Check(compiler.AddResource("schema.json", bed.Must(jsonschema.UnmarshalJSON(strings.NewReader(policyfile.Schema())))))
	schema := compiler.MustCompile("schema.json")
	validate := func(text string) error {
		return schema.Validate(new(document.Reader).Plain(bed.Must(document.Parse("p", []byte(text)))))
	}
	for _, text := range samples() {
		bed.Check(validate(text))
		bed.Check(validate(string(bed.Must(policyfile.Export(bed.Must(apply(policy.Empty(), text)), "default", now)))))
	}
	for _, bad := range []string{
		"roles: {a: {level: 0}}", "roles: {a: {level: high}}", "users: {a: {status: gone}}", "permissions: {g: ['a b']}", "routes: [{match: GET /a}]",
		"routes: [{match: /a, public: true}]", "routes: [{match: GET /*, public: true}]", "routes: [{match: GET /a, require: []}]",
		"routes: [{match: GET /a, own: {}}]", "routes: [{match: GET /a, deny: true, tenant: acme}]", "tests: [{request: GET /a, expect: maybe}]",
	} {
		if _, err := apply(policy.Empty(), "version: 1\n"+bad); err == nil || validate("version: 1\n"+bad) == nil {
			t.Errorf("%s: the parser says %v, the schema %v", bad, err, validate("version: 1\n"+bad))
		}
	}

	// At an unknown key the parser lists the keys that it knows, which must be the schema's.
	type object struct {
		Properties map[string]struct{ Enum []any }
	}
	var parsed struct {
		object
		Defs map[string]object `json:"$defs"`
	}
	bed.Check(json.Unmarshal([]byte(policyfile.Schema()), &parsed))
	parsed.Defs["root"] = parsed.object
	places := map[string]string{
		"root": "X", "group": "permissions: {g: {X}}", "permission": "permissions: {g: [{X}]}", "role": "roles: {r: {X}}", "user": "users: {u: {X}}",
		"assignment": "users: {u: {roles: [{X}]}}", "grant": "users: {u: {grants: [{X}]}}", "route": "routes: [{X}]", "own": "routes: [{own: {X}}]", "test": "tests: [{X}]",
	}
	for name, def := range parsed.Defs {
		if def.Properties != nil {
			_, err := apply(policy.Empty(), "version: 1\n"+strings.Replace(places[name], "X", "zzzzzzzzzzzz: 1", 1))
			bed.Contains(t, err.Error()+"\n", "known here: "+strings.Join(slices.Sorted(maps.Keys(def.Properties)), ", ")+"\n")
		}
	}
	bed.Equal(t, parsed.Defs["test"].Properties["expect"].Enum[2:], policy.DecisionCodes())
}

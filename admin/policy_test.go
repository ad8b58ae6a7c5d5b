package admin_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	bed "github.com/gatepost-authz/gatepost/internal/testbed"
)

func file(text string) string { return `{"policy":` + string(bed.Must(json.Marshal(text))) + `}` }

func TestApplyAndRollbackMeetTheSameRules(t *testing.T) {
	f := usual(t)
	root, ada := f.user("root"), f.user("ada")
	before := f.store.Snapshot()
	for _, c := range [][3]string{
		{"clerk: {level: 20, permissions: [", `clerk: {level: 20, permissions: ["vault:open", `, escalation},
		{"nobody: {}", "nobody: {roles: [admin]}", hierarchy},
		{"nobody: {}", "nobody: {roles: [clerc]}", "400 VALIDATION"},
		{"nobody: {}", "nobody: {nmae: x}", "400 VALIDATION"},
		{"nobody: {}", "nobody: {name: x}\ntests: [{user: kay, request: GET /vault, expect: deny}]", "400 VALIDATION"},
	} {
		answer := ada.Want(c[2], "PUT /policy", file(strings.Replace(platformPolicy, c[0], c[1], 1)))
		bed.Contains(t, answer, `"detail":"policy:`, `"line":`)
	}
	bed.Contains(t, ada.Want("200", "POST /policy/plan", file(strings.Replace(platformPolicy, "nobody: {}", "nobody: {roles: [keyholder]}", 1))).Text("refusal"), "vault:open")
	root.Want("412 STALE", "PUT /policy", `{"policy":"version: 1\nusers: {x: {}}","ifRevision":1}`)
	bed.Equal(t, f.store.Snapshot() == before, true)

	root.Want("200", "PUT /policy", file(strings.Replace(platformPolicy, "named: {", "named: {system: true, ", 1)))
	ada.Want("403 SYSTEM_ROLE", "PUT /policy", file(platformPolicy))
	root.Want("200", "PUT /policy", file(platformPolicy))

	root.Want("200", "PUT /roles/keyholder", `{"permissions":[]}`)
	rollback := fmt.Sprintf(`{"revision":%d}`, before.Revision())
	ada.Want(escalation, "POST /policy/rollback", rollback)
	bed.Equal(t, root.Want("200", "POST /policy/rollback", rollback).Text("changed"), true)
	bed.Equal(t, root.Want("200", "GET /roles/keyholder", "").Text("permissions"), "[vault:open]")
	root.Want("404 NOT_FOUND", "POST /policy/rollback", `{"revision":999}`)
	root.Want("200", "PUT /policy", file("version: 1\ntenant: globex\nusers: {gus: {}}"))
	root.Want("200", "GET /users/gus?tenant=globex", "")
}

func TestPolicyToolsStayInTheirTenant(t *testing.T) {
	f := usual(t)
	owner := f.acme("root")
	owner.Want(forbidden, "POST /policy/plan", file("version: 1\ntenant: default"))
	owner.Want(forbidden, "PUT /policy", file("version: 1\ntenant: new"))
	owner.Want(forbidden, "POST /explain", `{"method":"GET","path":"/vault","tenant":"default","user":"kay"}`)
	owner.Want("400 VALIDATION", "PUT /policy", file("version: 1\nroutes: [{match: GET /, public: true}]"))
	probing := `{"policy":"version: 1\nusers: {wile: {grants: ['*']}}\ntests: [{tenant: default, user: kay, request: GET /vault, expect: deny}, {request: GET /vault, expect: allow}]",
		"replay":[{"method":"GET","path":"/vault","tenant":"default","user":"kay"}]}`
	seen := fmt.Sprint(
		owner.Want("200", "POST /policy/plan", probing), owner.Want("200", "GET /policy", ""), owner.Want("200", "GET /policy/history", ""),
		owner.Want("200", "POST /explain", `{"method":"GET","path":"/vault","user":"root"}`), owner.Want("200", "POST /who-can", `{"method":"GET","path":"/vault"}`),
		owner.Want("200", "POST /explain", `{"method":"GET","path":"/named","token":"`+bed.Token("mira")+`"}`),
	)
	bed.Contains(t, seen, `"users":["wile"]`, `only tenant \"acme\" can be tested`, `"requests":0`)
	for _, secret := range []string{"keyholder", "clerk", "mira", "vault:open", `"route":"GET /vault"`, "Route: GET /vault"} {
		bed.Equal(t, []any{secret, strings.Contains(seen, secret)}, []any{secret, false})
	}

	key := f.user("root").Want("201", "POST /client-keys", `{"name":"ci","permissions":["gatepost.policy:read"]}`).Text("key")
	plan := f.As(key).Want("200", "POST /policy/plan", file(strings.Replace(platformPolicy, `require: "vault:open"`, `require: "vault:open", tenant: any`, 1)))
	bed.Contains(t, plan, `"impacts":[],"gains":true,"hiddenTenants":1`, "gatepost.policy:apply")
}

package extauthz

import (
	"math"
	"net/http"
	"slices"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/gatepost-authz/gatepost/authz"
	"github.com/gatepost-authz/gatepost/policy"
)

// The parts of a CheckResponse, by field number.
const (
	responseStatus   = 1
	responseDenied   = 2
	responseOK       = 3
	responseMetadata = 4

	statusCode = 1 // of a google.rpc.Status and of an HttpStatus

	deniedStatus = 1
	deniedBody   = 3
	setHeaders   = 2 // of both kinds of response
	okRemove     = 5

	optionHeader       = 1
	optionAppend       = 2
	optionAppendAction = 3
	overwriteOrAdd     = 2

	structFields = 1
	valueNumber  = 2
	valueString  = 3
)

// encode is the one place that builds Envoy's replies.
func encode(buffer []byte, d *policy.Decision, forged []string) []byte {
	w := writer(buffer)
	if d.Allowed {
		w.end(w.begin(responseStatus))
		w.allow(d, forged)
	} else {
		w.refuse(d)
	}
	metadata := w.begin(responseMetadata)
	w.metadataText("code", string(d.Code))
	w.metadataText("route", d.Route)
	w.metadataText("user", d.User)
	w.metadataText("tenant", d.Tenant)
	w.metadata("revision", func() {
		w = protowire.AppendFixed64(protowire.AppendTag(w, valueNumber, protowire.Fixed64Type), math.Float64bits(float64(d.Revision)))
	})
	w.end(metadata)
	return w
}

func (w *writer) allow(d *policy.Decision, forged []string) {
	ok := w.begin(responseOK)
	identity := authz.Identity(d)
	for _, h := range identity {
		if h.Value != "" {
			w.header(h.Name, h.Value)
		}
	}
	for name := range authz.Removals(&identity, forged) {
		w.text(okRemove, name)
	}
	w.end(ok)
}

// Only a nonzero status refuses: Envoy takes a denied_response without one as an allow.
func (w *writer) refuse(d *policy.Decision) {
	httpStatus, code := authz.RefusalStatus(d), codes.PermissionDenied
	if httpStatus == http.StatusUnauthorized {
		code = codes.Unauthenticated
	}
	w.status(responseStatus, uint64(code))
	denied := w.begin(responseDenied)
	w.status(deniedStatus, uint64(httpStatus)) //nolint:gosec // from 400 to 599
	w.header("content-type", authz.ProblemType)
	if challenge := authz.Challenge(d.Code); challenge != "" {
		w.header("www-authenticate", challenge)
	}
	*w = protowire.AppendBytes(protowire.AppendTag(*w, deniedBody, protowire.BytesType), authz.ProblemBody(d))
	w.end(denied)
}

// A writer appends protobuf fields.
type writer []byte

// begin opens a nested message, with one byte kept for its length.
func (w *writer) begin(number protowire.Number) (start int) {
	*w = append(protowire.AppendTag(*w, number, protowire.BytesType), 0)
	return len(*w)
}

// end closes it, making room if the length needs more.
func (w *writer) end(start int) {
	var buffer [10]byte
	length := protowire.AppendVarint(buffer[:0], uint64(len(*w)-start)) //nolint:gosec // never negative
	if (*w)[start-1] = length[0]; len(length) > 1 {
		*w = slices.Insert(*w, start, length[1:]...)
	}
}

func (w *writer) text(number protowire.Number, text string) {
	*w = protowire.AppendString(protowire.AppendTag(*w, number, protowire.BytesType), text)
}

func (w *writer) number(number protowire.Number, value uint64) {
	*w = protowire.AppendVarint(protowire.AppendTag(*w, number, protowire.VarintType), value)
}

func (w *writer) status(number protowire.Number, code uint64) {
	status := w.begin(number)
	w.number(statusCode, code)
	w.end(status)
}

// header says "overwrite" in both the old way and the new, since releases of Envoy differ.
func (w *writer) header(name, value string) {
	option := w.begin(setHeaders)
	h := w.begin(optionHeader)
	w.text(headerKey, name)
	w.text(headerValue, value)
	w.end(h)
	w.end(w.begin(optionAppend))
	w.number(optionAppendAction, overwriteOrAdd)
	w.end(option)
}

func (w *writer) metadata(key string, writeValue func()) {
	entry := w.begin(structFields)
	w.text(headerKey, key)
	value := w.begin(headerValue)
	writeValue()
	w.end(value)
	w.end(entry)
}

func (w *writer) metadataText(key, text string) {
	if text != "" {
		// Text that is not UTF-8 would fail the whole reply, which a proxy may be set to take as an allow.
		w.metadata(key, func() { w.text(valueString, strings.ToValidUTF8(text, "!")) })
	}
}

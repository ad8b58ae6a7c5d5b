import { call, loadAccount, remember } from '../api.js';
import { card, code, div, h, soft } from '../dom.js';
import { field, form } from '../forms.js';

/**
 * First-run setup where that is open, and otherwise a password or a pasted token.
 * @param {() => unknown} done
 * @param {string} [note]
 */
export async function signInPage(done, note) {
  /** @type {{setupOpen?: boolean, setupNeedsToken?: boolean}} */
  const state = await fetch('.well-known/gatepost.json').then((r) => r.json()).catch(() => ({}));
  /** @param {string} token */
  const enter = async (token) => {
    remember({ token });
    await loadAccount().catch((error) => {
      remember({ token: '' });
      throw error;
    });
    await done();
  };
  const email = field('Email', 'email', { inputmode: 'email', required: true, autocomplete: 'username' });
  const pasted = h('details', {}, h('summary', {}, 'Use a token from your identity provider'),
    form(field('Token', 'token', { type: 'password', required: true }), 'Continue', (v) => enter(v.text('token').replace(/^Bearer\s+/i, ''))));

  if (state.setupOpen) {
    return card(h('h1', {}, 'Set up Gatepost'), soft('Make the first owner, who holds every permission.'), form([
      field('Name', 'name', { autocomplete: 'name' }),
      email,
      field('Password', 'password', { type: 'password', required: true, autocomplete: 'new-password' }, 'At least 8 characters.'),
      state.setupNeedsToken && field('Setup token', 'setupToken', { type: 'password', required: true }),
    ], 'Create owner', async (v) => {
      const body = { name: v.text('name'), email: v.text('email'), password: v.raw('password'), setupToken: v.text('setupToken') };
      await enter((await call('POST /setup', { body })).token);
    }), pasted);
  }
  return div('stack', card(h('h1', {}, 'Sign in'), note && h('p', { class: 'warn', role: 'alert' }, note), form([
    email,
    field('Password', 'password', { type: 'password', required: true, autocomplete: 'current-password' }),
    field('Tenant', 'tenant', { placeholder: 'default' }),
  ], 'Sign in', async (v) => {
    await enter((await call('POST /login', { body: { email: v.text('email'), password: v.raw('password'), tenant: v.text('tenant') } })).token);
  }), pasted), h('small', {}, 'No owner yet, or a lost password? Run ', code('gatepost recover'), ' on the server.'));
}

// A real OpenID Connect provider on loopback: node provider.js PORT REDIRECT_URI SECRET
// Its own pages load fonts from the internet, so all of them are replaced or switched off.

import { createServer } from "node:http";
import Provider from "oidc-provider";

const [port, redirect, secret] = process.argv.slice(2);

// An account is "subject email", and a third word makes its address unconfirmed.
const accounts = new Map();
const provider = new Provider(`http://localhost:${port}`, {
  clients: [{ client_id: "chargeloom", client_secret: secret, redirect_uris: [redirect] }],
  claims: { email: ["email", "email_verified"] },
  pkce: { required: () => true },
  features: { devInteractions: { enabled: false }, rpInitiatedLogout: { enabled: false } },
  findAccount: (_, sub) => ({ accountId: sub, claims: () => ({ sub, ...accounts.get(sub) }) }),
  renderError: (context, said) => (context.body = said),
});

async function interact(request, response) {
  const account = new URL(request.url, provider.issuer).searchParams.get("account");
  if (account === null) return response.setHeader("Content-Type", "text/html").end("<form><label>Account <input name=account></label></form>");
  if (account === "") return provider.interactionFinished(request, response, { error: "access_denied" });
  const [accountId, email, isUnconfirmed] = account.split(" "), grant = new provider.Grant({ accountId, clientId: "chargeloom" });
  accounts.set(accountId, { email, email_verified: !isUnconfirmed });
  grant.addOIDCScope("openid email");
  await provider.interactionFinished(request, response, { login: { accountId }, consent: { grantId: await grant.save() } });
}

const serve = provider.callback();
createServer((request, response) => (request.url.startsWith("/interaction/") ? interact : serve)(request, response))
  .listen(port, "127.0.0.1", () => console.log("listening"));

blueprint:
  name: Send tty2mqtt's problems and leaks to a phone
  description: >-
    Sends one notification for each problem of a tty2mqtt gateway and its devices, with the cause and the cure.
    A leak is sent at once. Any other problem, and a gateway that has gone offline, is sent if it lasts.
  domain: automation
  homeassistant:
    min_version: 2024.11.0
  input:
    status:
      name: The gateway's Status sensor
      description: The gateway's own sensor covers all of its devices.
      default: binary_sensor.tty2mqtt_problem
      selector:
        entity:
          filter: { integration: mqtt, domain: binary_sensor, device_class: problem }
    phone:
      name: Phone
      description: The phone needs the Home Assistant app.
      selector:
        device:
          filter: { integration: mobile_app }
    wait:
      name: Wait before sending
      description: A problem that ends within this time is not sent, so a short restart disturbs nobody.
      default: { minutes: 2 }
      selector:
        duration:

# Each new problem waits in a run of its own.
mode: parallel
max: 1000

variables:
  status: !input status

triggers:
  - trigger: state
    entity_id: !input status
    attribute: details
  # After a power cut, the gateway may be dead or have a problem before this automation runs.
  - trigger: homeassistant
    event: start

actions:
  - variables:
      before: "{{ trigger.from_state.attributes.get('details', []) if trigger.from_state | default(none) else [] }}"
      after: >-
        {{ trigger.to_state.attributes.get('details', []) if trigger.to_state | default(none)
           else state_attr(status, 'details') or [] }}
      # A message can change while its problem lasts, so a problem is known by its device, its code and its beginning.
      new: >-
        {% set found = namespace(problems=[]) %}
        {% for problem in after | rejectattr('code', 'eq', 'continuous_flow')
           if not before | selectattr('device', 'eq', problem.device) | selectattr('code', 'eq', problem.code)
                         | selectattr('since', 'eq', problem.since) | list %}
          {% set found.problems = found.problems + [problem] %}
        {% endfor %}
        {{ found.problems }}

  - if:
      - condition: state
        entity_id: !input status
        state: unavailable
    then:
      - wait_template: "{{ not is_state(status, 'unavailable') }}"
        timeout: !input wait
      - condition: template
        value_template: "{{ not wait.completed }}"
      - device_id: !input phone
        domain: mobile_app
        type: notify
        title: tty2mqtt is offline
        message: >-
          Home Assistant hears nothing from the gateway, so no leak or problem can be reported.
          Check the Pi, its network and the broker.

  - repeat:
      for_each: "{{ after | selectattr('code', 'eq', 'continuous_flow') | reject('in', before) | list }}"
      sequence:
        - device_id: !input phone
          domain: mobile_app
          type: notify
          title: Possible leak on {{ repeat.item.device }}
          message: "{{ repeat.item.message }}"
          # These ask Android and iOS to deliver the notification while the phone sleeps.
          data: { ttl: 0, priority: high, push: { interruption-level: time-sensitive } }

  - condition: template
    value_template: "{{ new | length > 0 }}"
  - delay: !input wait
  - repeat:
      for_each: "{{ new }}"
      sequence:
        - alias: The problem is still there
          condition: template
          value_template: >-
            {{ (state_attr(status, 'details') or []) | selectattr('device', 'eq', repeat.item.device)
               | selectattr('code', 'eq', repeat.item.code) | selectattr('since', 'eq', repeat.item.since)
               | list | length > 0 }}
        - device_id: !input phone
          domain: mobile_app
          type: notify
          title: Problem on {{ repeat.item.device or 'the gateway' }}
          message: "{{ repeat.item.message.split(' In a shell: ')[0] }}"
